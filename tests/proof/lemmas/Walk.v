(** Each step of a walk accounts for all the rows under it, read or not. *)

From Nigh Require Export model.Specification lemmas.Queue lemmas.Build.

Lemma comes_before_is_precedes a b : comes_before a b = precedes a b.
Proof.
  unfold comes_before, precedes. rewrite Z.eqb_compare. unfold Z.ltb at 2.
  now destruct (fst a ?= fst b)%Z.
Qed.

Lemma sorts_agree l : insertion_sort comes_before l = insertion_sort precedes l.
Proof.
  unfold insertion_sort. induction l as [|x l IH]; [easy|]. cbn [fold_right]. rewrite IH.
  generalize (fold_right (insert precedes) [] l). intros sorted.
  induction sorted as [|y sorted Rest]; [easy|]. cbn [insert]. now rewrite comes_before_is_precedes, Rest.
Qed.

(** The search's own comparisons are the specification's. *)
Lemma brute_force_by_lanes m q points :
  brute_force m q points =
  firstn (k q) (insertion_sort precedes (lanes m q (passes q) (max_distance q) points)).
Proof.
  unfold brute_force, lanes. rewrite sorts_agree.
  apply (f_equal (fun kept => firstn (k q) (insertion_sort precedes (map (measure m q) kept)))).
  apply filter_ext. intros p.
  unfold qualifies, is_too_far, follows_after, reaches, is_past.
  destruct (max_distance q), (after q); now rewrite ?comes_before_is_precedes, ?Z.leb_antisym.
Qed.

Section Search.
  Context (tune : tuning) (m : metric) (q : query) (dimensions : nat).
  Context (valid : is_valid dimensions q) (metric_bounds : has_bounds m (from q)).

  Let wants_some : 0 < k q := proj1 valid.

  (** After [step], the queue is as good as if it had been given all of [wanted]. *)
  Definition accounts (step : queue -> queue) (wanted : list neighbor) := forall it,
    is_tight q it -> is_tight q (step it) /\ same q (candidates (step it)) (candidates it ++ wanted).

  Lemma accounts_then f g a b : accounts f a -> accounts g b -> accounts (fun it => g (f it)) (a ++ b).
  Proof.
    intros F G it T. destruct (F it T) as [U S], (G _ U) as [V R]. split; [easy|].
    rewrite R, app_assoc. now apply same_app.
  Qed.

  Lemma accounts_permutation f a b : Permutation a b -> accounts f a -> accounts f b.
  Proof.
    intros P F it T. destruct (F it T) as [U S]. split; [easy|].
    rewrite S. apply same_permutation. now rewrite P.
  Qed.

  Lemma accounts_fold {A} step (wanted : A -> list neighbor) l :
    (forall a, In a l -> accounts (fun it => step it a) (wanted a)) ->
    accounts (fold_left step l) (flat_map wanted l).
  Proof.
    induction l as [|a l IH]; intros H.
    - intros it T. simpl. now rewrite app_nil_r.
    - apply (accounts_then (fun it => step it a) (fold_left step l)); auto with datatypes.
  Qed.

  Section Visit.
    Context (admit_row : point -> bool).
    Notation lanes := (lanes m q admit_row).
    Notation wanted := (lanes (max_distance q)).
    Notation raw p := (distance m (coordinates p) (from q)).

    Lemma lanes_app l a b : lanes l (a ++ b) = lanes l a ++ lanes l b.
    Proof. unfold Search.lanes. now rewrite filter_app, map_app. Qed.

    Lemma lanes_permutation l a b : Permutation a b -> Permutation (lanes l a) (lanes l b).
    Proof. intros P. unfold Search.lanes. now rewrite P. Qed.

    Lemma lanes_flat_map {A} l (f : A -> list point) all :
      lanes l (flat_map f all) = flat_map (fun a => lanes l (f a)) all.
    Proof. induction all; simpl; [easy|]. now rewrite lanes_app, IHall. Qed.

    Lemma in_lanes l some x : In x (lanes l some) -> exists p, In p some /\ x = measure m q p.
    Proof. intros (p & <- & [? _]%filter_In)%in_map_iff. eauto. Qed.

    Lemma lanes_none l some :
      (forall p, In p some -> reaches l (raw p) = false \/ is_past q (measure m q p) = false \/ admit_row p = false) ->
      lanes l some = [].
    Proof.
      intros H. unfold Search.lanes. rewrite filter_none; [easy|].
      intros p P. rewrite !andb_false_iff. apply H in P. tauto.
    Qed.

    (** Whatever is within [a] is within [b]. *)
    Definition tighter (a b : option Z) := forall raw, reaches a raw = true -> reaches b raw = true.

    Lemma lanes_within l some : tighter l (max_distance q) ->
      lanes l some = filter (fun x => reaches l (fst x)) (wanted some).
    Proof.
      intros Within. unfold Search.lanes. induction some as [|p some IH]; [easy|]. simpl in *.
      specialize (Within (raw p)).
      destruct (reaches l (raw p)) eqn:R, (reaches (max_distance q) (raw p)), is_past, admit_row;
        simpl; rewrite ?R, IH; try easy; now discriminate Within.
    Qed.

    (** Leaving out what is beyond the limit loses nothing. *)
    Lemma limit_is_safe it some : is_tight q it ->
      same q (candidates it ++ lanes (limit it) some) (candidates it ++ wanted some).
    Proof.
      intros [Within Beyond]. rewrite lanes_within by easy. symmetry. etransitivity; [|apply drop_useless].
      - apply same_permutation. rewrite <- app_assoc. apply Permutation_app_head. symmetry. apply filter_split.
      - intros x [X Far%negb_true_iff]%filter_In. apply useless_app, Beyond; [easy|].
        apply in_map_iff in X as (p & <- & [_ H]%filter_In). now rewrite !andb_true_iff in H.
    Qed.

    Lemma scan_accounts leaf : accounts (scan tune m q admit_row leaf) (wanted leaf).
    Proof.
      intros it T. rewrite <- limit_is_safe by easy. now apply insert_bounded_correct.
    Qed.

    Lemma lanes_ascending l here coincident : is_group (here, coincident) -> ascending precedes (lanes l coincident).
    Proof.
      unfold is_group. simpl. induction coincident as [|p coincident IH]; [easy|]. intros [[First Rest] Here].
      specialize (IH ltac:(auto with datatypes)). unfold Search.lanes in *. simpl.
      destruct (_ && _); [|easy]. split; [|easy]. intros y (r & R & ->)%in_lanes.
      apply precedes_false. right. simpl. rewrite !Here by auto with datatypes.
      split; [easy|]. now apply Z.ltb_ge, First.
    Qed.

    (** Of the points at one place, a first few make the rest useless. *)
    Lemma prefix_accounts here coincident (count : queue -> nat) : is_group (here, coincident) ->
      (forall it, k q <= count it +
         length (filter (fun x => fst x <? distance m here (from q))%Z (candidates it))) ->
      accounts (fun it => insert_bounded tune q (firstn (count it) (lanes (limit it) coincident)) it) (wanted coincident).
    Proof.
      intros Group Enough it T. specialize (Enough it). rewrite <- limit_is_safe by easy.
      pose proof (lanes_ascending (limit it) _ _ Group) as Sorted.
      assert (Here : forall x, In x (lanes (limit it) coincident) -> fst x = distance m here (from q)).
      { intros x (p & P & ->)%in_lanes. simpl. now rewrite (proj2 Group). }
      set (all := lanes _ coincident) in *. set (n := count it) in *.
      destruct (insert_bounded_correct tune q wants_some (firstn n all) it T) as [U S].
      split; [easy|]. rewrite S. rewrite <- (firstn_skipn n all) in Sorted, Here.
      rewrite <- (firstn_skipn n all) at 2. rewrite app_assoc. symmetry. apply drop_useless. intros x X.
      apply useless_behind; [easy|]. rewrite ahead_app, (ahead_all x (firstn n all)).
      - rewrite firstn_length_le.
        + eapply Nat.le_trans; [exact Enough|]. rewrite Nat.add_comm. apply Nat.add_le_mono_r, filter_weaker.
          intros y _ Y%Z.ltb_lt. apply negb_true_iff, precedes_false. left.
          rewrite (Here x); auto with datatypes.
        + destruct (le_lt_dec n (length all)); [easy|]. rewrite skipn_all2 in X by lia. easy.
      - intros y Y. now apply (ascending_app _ _ _ Sorted).
    Qed.

    Lemma scan_distinct_accounts leaf :
      Forall is_group leaf -> accounts (scan_distinct tune m q admit_row leaf) (wanted (flat_map snd leaf)).
    Proof.
      intros Groups. rewrite Forall_forall in Groups. unfold scan_distinct. rewrite lanes_flat_map.
      eapply accounts_permutation; [|apply (accounts_fold _ (fun one_group : group => wanted (snd one_group)))].
      - now rewrite sort_permutes.
      - intros [here coincident]. rewrite sort_permutes. intros S%Groups. apply (prefix_accounts here); [easy|].
        simpl. lia.
    Qed.

    (** A tree's entries are points or groups. [held] gives the points of an entry. *)
    Section Walk.
      Context {A : Type} (place : A -> position) (id_of : A -> Z) (held : A -> list point).
      Context (enters stops : tree A -> bool) (on_leaf on_coincident : list A -> queue -> queue).
      Context (good : A -> Prop).
      Notation under l := (wanted (flat_map held l)).
      Notation bounded := (bounded dimensions place id_of).

      Context (held_here : forall a p, good a -> In p (held a) -> coordinates p = place a).
      Context (enters_safely : forall t, bounded t -> enters t = false -> under (rows t) = []).
      Context (leaf_accounts : forall l, Forall good l -> accounts (on_leaf l) (under l)).
      Context (coincident_accounts : forall l here, Forall good l -> ascending (by_key id_of) l ->
        (forall a, In a l -> place a = here) -> accounts (on_coincident l) (under l)).

      Lemma resume_accounts offset t step : bounded t -> Forall good (rows t) ->
        (forall o a, offset = Some o -> In a (rows t) -> (to_split m o <= distance m (place a) (from q))%Z) ->
        accounts step (under (rows t)) -> accounts (resume tune m q on_leaf offset t step) (under (rows t)).
      Proof.
        intros B Good Far Step it T. unfold resume. destruct (_ && _) eqn:E.
        { destruct should_scan; [now apply leaf_accounts|auto]. }
        split; [easy|]. rewrite <- limit_is_safe, lanes_none, app_nil_r; try easy.
        intros p (a & I & P)%in_flat_map. left. rewrite Forall_forall in Good.
        rewrite (held_here a p), <- not_true_iff_false by auto. intros R.
        rewrite <- not_true_iff_false, andb_true_iff in E. apply E. split.
        - destruct offset; eauto using reaches_less.
        - eapply reaches_less; [|exact R]. apply metric_bounds.
          rewrite (proj1 (proj2 valid)). destruct t; now apply B.
      Qed.

      Lemma descend_accounts t : bounded t -> Forall good (rows t) ->
        accounts (descend tune m q enters stops on_leaf on_coincident t) (under (rows t)).
      Proof.
        induction t as [b leaf|b coincident|b axis at_ l Left r Right]; intros B Good; cbn [descend];
          (destruct enters eqn:E; cbn [negb];
           [|rewrite enters_safely by easy; intros it T; now rewrite app_nil_r]);
          (destruct stops; [now apply leaf_accounts|]).
        - now apply leaf_accounts.
        - destruct B as (_ & ? & here & ?). now apply (coincident_accounts _ here).
        - destruct B as (_ & Axis & BL & BR & Below & Above). cbn [rows] in *.
          apply Forall_app in Good as [GL GR]. rewrite flat_map_app, lanes_app.
          rewrite <- (proj1 (proj2 valid)) in Axis.
          destruct (Z.ltb_spec (at_ - value (from q) axis) 0);
            [eapply accounts_permutation; [apply Permutation_app_comm|]|];
            (apply accounts_then; [now auto|]); apply resume_accounts; auto;
            intros o a [= <-] I; apply (proj2 metric_bounds axis); auto;
            [apply Below in I|apply Above in I]; lia.
      Qed.

      Lemma knn_accounts t : bounded t -> Forall good (rows t) ->
        accounts (knn tune m q enters stops on_leaf on_coincident t) (under (rows t)).
      Proof. intros. apply resume_accounts; auto using descend_accounts. easy. Qed.
    End Walk.

    Lemma flat_map_singleton (l : list point) : flat_map (fun p => [p]) l = l.
    Proof. induction l; simpl; congruence. Qed.

    Lemma full_accounts may_enter stops t : (forall p, admit_row p = true -> passes q p = true) ->
      (forall s p, may_enter s = false -> In p (rows s) -> admit_row p = false) ->
      bounded dimensions coordinates id t ->
      accounts (knn tune m q (fun s => may_enter s && may_qualify m q s) stops
        (scan tune m q admit_row) (scan_coincident tune m q admit_row) t) (wanted (rows t)).
    Proof.
      intros Passes Enters B. rewrite <- (flat_map_singleton (rows t)).
      apply (knn_accounts coordinates id _ _ _ _ _ (fun _ => True)); try easy;
        try setoid_rewrite flat_map_singleton.
      - now intros a p _ [->|].
      - intros s S [E|[_ [E|E]%andb_false_iff]%orb_false_iff]%andb_false_iff;
          apply lanes_none; intros p P; right.
        + eauto.
        + left. unfold is_past. destruct (after q) as [last|]; [|easy]. apply Z.leb_gt in E.
          apply precedes_false. left. eapply Z.le_lt_trans; [|exact E]. apply metric_bounds.
          rewrite (proj1 (proj2 valid)). destruct s; now apply S.
        + right. apply not_true_iff_false. intros ?%Passes.
          now rewrite (proj1 (proj2 (proj2 valid)) _ _ E P) in *.
      - intros. apply scan_accounts.
      - intros l here _ ? ?. apply (prefix_accounts here l (fun _ => k q + _)); [easy|lia].
      - now apply Forall_forall.
    Qed.
  End Visit.
End Search.
